"""Lazy results for a Dask DataFrame, one partition at a time. Dask is never imported here."""

import inspect
import sys
from collections.abc import Callable, Iterator
from functools import cache, partial, wraps
from typing import Any, TypeVar, cast

from emistats.errors import EmiError
from emistats.model.combinations import refuse_conflicts
from emistats.support.validators import is_number

Method = TypeVar("Method", bound=Callable[..., Any])


def lazy_on_dask(options_of: Callable[[Any], set[str]]) -> Callable[[Method], Method]:
    """A decorator, given a way to find a fit's options."""
    return partial(_lazy, options_of)


def _lazy(options_of: Callable[[Any], set[str]], method: Method) -> Method:
    """Let a fit's method, whose result for a row depends on that row alone, take a Dask DataFrame as `new`."""

    @wraps(method)
    def dispatch(fit: Any, new: Any = None, *args: Any, **keywords: Any) -> Any:
        if not is_dask(new, "DataFrame"):
            return method(fit, new, *args, **keywords)
        refuse_conflicts(options_of(fit), "a Dask table")
        given = list(inspect.signature(method).bind(fit, new, *args, **keywords).arguments.items())[2:]
        options: dict[str, Any] = {name: list(value) if isinstance(value, Iterator) else value for name, value in given}
        by_row = [options.pop("value")] if is_dask(options.get("value"), "Series") else []
        if options.get("value") is not None and not is_number(options["value"]):
            raise EmiError("with a Dask DataFrame, value must be one number or a Dask Series, such as new['y']")
        work = partial(_on_partition, fit, method.__name__, options)
        # A call on no rows gives the result's layout, and finds bad arguments before anything is computed.
        no_rows = map(sys.modules["dask.dataframe.utils"].make_meta, [new, *by_row])
        return _writable(new.map_partitions(work, *by_row, meta=work(*no_rows)))

    return cast(Method, dispatch)


def _writable(result: Any) -> Any:
    """Results are labelled by their levels, as eager ones are, but Parquet takes only text for a column's name."""
    kind: Any = type(result)
    return _with_text_names(kind)(result.expr) if hasattr(result, "expr") else result


@cache
def _with_text_names(kind: Any) -> Any:
    def to_frame(self: Any, *args: Any, **keywords: Any) -> Any:
        return _writable(kind.to_frame(self, *args, **keywords))

    def to_parquet(self: Any, *args: Any, **keywords: Any) -> Any:
        frame = self if self.ndim == 2 else self.to_frame()
        return frame.rename(columns={name: str(name) for name in frame.columns}).to_parquet(*args, **keywords)

    def reduce(self: Any) -> tuple[Any, ...]:
        return kind, (self.expr,)

    methods = {"to_parquet": to_parquet, "__reduce__": reduce}
    return type(kind.__name__, (kind,), methods | ({"to_frame": to_frame} if hasattr(kind, "to_frame") else {}))


def is_dask(value: object, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get("dask.dataframe"), kind, ()))


def _on_partition(fit: Any, name: str, options: dict[str, Any], rows: Any, *value: Any) -> Any:
    return getattr(fit, name)(rows, *value, **options)
