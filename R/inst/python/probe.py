"""Print what R must know of a Python before it embeds it, which cannot be undone."""

import importlib.util
import os
import sys
import sysconfig
from glob import escape, glob

setting = sysconfig.get_config_var
# Py_ENABLE_SHARED misleads: conda says no and ships the library, Debian says yes and packages it apart.
folders = filter(None, [setting("LIBDIR"), setting("LIBPL"), os.path.join(sys.base_prefix, "lib")])
stem = "libpython" + sysconfig.get_python_version()
libraries = [
    path
    for folder in folders
    for pattern in ("*.so*", "*.dylib")
    for path in glob(os.path.join(escape(folder), stem + pattern))
    if os.path.exists(path)
]
print("recent:", sys.version_info >= (3, 10))
print("shared:", bool(libraries or os.name == "nt" or setting("PYTHONFRAMEWORK")))
print("emistats:", importlib.util.find_spec("emistats") is not None)
