"""Pass a named tuple of many arrays through compiled code by its address.

numba copies such a tuple, field by field, into every call. That is slow to run and much slower to
compile. A borrowed tuple is read in the same way, by name. It lives as long as the function that
called `borrow`, and holds no reference, so Python must own its arrays.
"""

import hashlib
from typing import TYPE_CHECKING, Any, TypeVar

from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, lower_getattr_generic, models, register_model

T = TypeVar("T")


class _Borrowed(types.Type):
    def __init__(self, target: Any) -> None:
        self.target = target
        # A short name, since it goes into the symbol of every function that takes one.
        digest = hashlib.sha256(str(target).encode()).hexdigest()[:16]
        super().__init__(f"Borrowed{target.instance_class.__name__}{digest}")

    def field(self, name: str) -> Any:
        own = self.target[self.target.fields.index(name)]
        return _Borrowed(own) if isinstance(own, types.BaseNamedTuple) else own


@register_model(_Borrowed)
class _Address(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Borrowed) -> None:
        super().__init__(manager, kind, manager.lookup(kind.target).get_value_type().as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Borrowed

    def generic_resolve(self, kind: _Borrowed, name: str) -> Any:
        return kind.field(name) if name in kind.target.fields else None


@lower_getattr_generic(_Borrowed)
def _read(context: Any, builder: Any, kind: _Borrowed, address: Any, name: str) -> Any:
    place = kind.target.fields.index(name)
    field = cgutils.gep_inbounds(builder, address, 0, place)
    if isinstance(kind.target[place], types.BaseNamedTuple):
        return field
    return impl_ret_borrowed(context, builder, kind.target[place], builder.load(field))


if TYPE_CHECKING:

    def borrow(value: T) -> T: ...

else:

    @intrinsic
    def borrow(_: Any, value: Any) -> Any:
        """In compiled code: a stand-in for a named tuple. `None` stays `None`."""
        if value is types.none:
            return value(value), lambda context, builder, signature, given: given[0]

        def address(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            return cgutils.alloca_once_value(builder, given[0])

        return _Borrowed(value)(value), address
