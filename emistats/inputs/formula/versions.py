"""How a saved model keeps the meaning that its formula had when it was fitted.

Files of format version 2 hold each factor's rewritten text and its coding. So a correction must change that text, or
add a field whose default is the old behaviour. Files of version 1 learn their formula again, under this switch.
"""

from contextvars import ContextVar

AS_IN_VERSION_1 = ContextVar("as in version 1", default=False)

# Rewritten text calls these functions under this prefix. Without it, a name has its meaning of older files.
CORRECTED, AS_IN_R = ("c", "ifelse", "round"), "base::"
