"""A policy that a script gives as a class or an instance, in a form that any process can load."""

import copy
import inspect
import io
import pickle
import reprlib
import types
from collections.abc import Callable
from typing import Any

from controllers.errors import InputError
from controllers.loading.time_limit import limit_time
from controllers.policy import Policy

_CLASS, _INSTANCE = "<class ", "<instance of "
_LONGEST_ATTRIBUTE = 200


class PolicyObject(str):
    """Text such as `<class __main__.Headroom>`, which also carries the pickled policy.

    It is a `str` so that it can be used wherever a policy's name can. A result keeps only the text.
    """

    label: str
    attributes: dict[str, str] | None
    """An instance's attributes as text, for the result. A class has None."""
    _pickled: bytes

    @classmethod
    def of(cls, policy: Policy | type[Policy]) -> "PolicyObject":
        """Take a copy of a policy. Later changes to `policy` do not affect the copy."""
        kind = policy if isinstance(policy, type) else type(policy)
        start = _CLASS if policy is kind else _INSTANCE
        made = cls(f"{start}{kind.__module__}.{kind.__qualname__}>")
        made.label = kind.__name__
        made.attributes = None if policy is kind else _attributes(policy)
        try:
            made._pickled = _pickle((policy, {}))
        except Exception as error:
            raise InputError(
                f"the policy {made.label} cannot be copied: {error}. Give the class, and "
                "make such things in its constructor"
            ) from None
        return made

    def __eq__(self, other: object) -> bool:
        if isinstance(other, PolicyObject):
            return self._pickled == other._pickled
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__

    def with_options(self, kind: type[Policy], options: dict[str, object]) -> "PolicyObject":
        """A copy that holds `kind`, the class that `load` returned, and options for it.

        They are pickled together, since an option may be an instance of another class of the
        script, such as an enum, and each load makes new copies of those classes.
        """
        made = copy.copy(self)
        made._pickled = _pickle((kind.__base__, options))
        return made

    def load(self) -> tuple[type[Policy], Callable[[], Policy]]:
        """A fresh copy of the class, with a time limit, and a function that gives the instance."""
        try:
            loaded, options = pickle.loads(self._pickled)
        except Exception as error:
            why = f"{type(error).__name__}: {error}"
            raise InputError(f"the policy {self.label} cannot be copied: {why}") from None
        if isinstance(loaded, type):
            kind = _with_time_limit(loaded)
            return kind, lambda: kind(**options)
        kind = _with_time_limit(type(loaded))
        object.__setattr__(loaded, "__class__", kind)  # It may be a frozen dataclass.
        return kind, lambda: loaded


def names_an_object(source: str) -> bool:
    """Whether this is the text of a `PolicyObject`, as a result has it."""
    return source.startswith((_CLASS, _INSTANCE))


def _with_time_limit(kind: type[Policy]) -> type[Policy]:
    """Limit a subclass, since a class from an imported module is shared and must not change."""
    code = getattr(inspect.unwrap(getattr(kind, "select", kind.place)), "__code__", None)
    members = {
        "__module__": kind.__module__,
        "__qualname__": kind.__qualname__,
        "_defined_in": code.co_filename if code else kind.__name__,
    }
    limited = types.new_class(kind.__name__, (kind,), exec_body=lambda body: body.update(members))
    limit_time(limited)
    return limited


def _attributes(policy: object) -> dict[str, str]:
    short = reprlib.Repr()
    short.maxstring = short.maxother = _LONGEST_ATTRIBUTE
    names = dict.fromkeys([*getattr(policy, "__dataclass_fields__", ()), *vars(policy)])
    public = (name for name in names if not name.startswith("_") and hasattr(policy, name))
    return {name: short.repr(getattr(policy, name)) for name in public}


def _pickle(policy: object) -> bytes:
    import cloudpickle  # Only scripts need it.

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, value: object) -> Any:
            if isinstance(value, types.CodeType):
                # cloudpickle drops the file's name, which the message of an error needs.
                return _code_in_file, (value.co_filename, *self.dispatch_table[type(value)](value))
            reduced = super().reducer_override(value)
            if isinstance(value, type) and reduced is not NotImplemented and len(reduced) > 2:
                # Leave out the id by which cloudpickle finds a class again in the same process.
                # With it, loading would overwrite the script's own class, whose methods would
                # then no longer see changes to the script's variables.
                make, (*arguments, _id, extra), *state = reduced
                return make, (*arguments, None, extra), *state
            return reduced

    file = io.BytesIO()
    Pickler(file).dump(policy)
    return file.getvalue()


def _code_in_file(
    file: str, make: Callable[..., types.CodeType], arguments: tuple[object, ...]
) -> types.CodeType:
    return make(*arguments).replace(co_filename=file)
