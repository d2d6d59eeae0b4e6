"""Named, checked settings: the base of method options and of a config's problem."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal, Self, get_args, get_origin

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator

from phaselab.errors import SettingError, suggest


def respell(word: str, known: Iterable[str]) -> str:
    """The known name that `word` spells, whatever its case and separators; else `word` itself.

    >>> respell("Log-Det", ["logdet"]), respell("lambda_mu", ["lam_mu"])
    ('logdet', 'lam_mu')
    """

    def bare(name: str) -> str:
        return "".join(c for c in name.lower() if c not in "-_ ").replace("lambda", "lam")

    names = list(known)
    if word in names:
        return word
    return next((name for name in names if bare(name) == bare(word)), word)


class Settings(BaseModel):
    """Settings that forgive spelling and refuse the rest with a SettingError."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def parse(cls, values: Mapping[str, Any]) -> Self:
        named: dict[str, Any] = {}
        for word, value in values.items():
            key = respell(word, cls.model_fields)
            if key not in cls.model_fields and cls.model_config.get("extra") != "allow":
                raise SettingError(word, f"unknown key; {suggest(word, cls.model_fields)}")
            if key in named:
                raise SettingError(word, f"{key} is given twice; keep one")
            named[key] = value
        try:
            return cls(**named)
        except ValidationError as failure:
            error = failure.errors()[0]
        cause = error.get("ctx", {}).get("error")
        if isinstance(cause, SettingError):
            raise cause
        if isinstance(cause, ValueError):
            raise SettingError(str(error["loc"][0]), str(cause))
        reason = error["msg"].replace("Input should", "must").split(", unable to")[0]
        found = "is missing; add it" if error["type"] == "missing" else None
        raise SettingError(str(error["loc"][0]), found or f"{reason}, not {error['input']!r:.60}")

    @field_validator("*", mode="before")
    @classmethod
    def _as_meant(cls, value: Any, info: ValidationInfo) -> Any:
        key = info.field_name or ""
        annotation = cls.model_fields[key].annotation
        kinds = (annotation, *get_args(annotation))
        if isinstance(value, bool) and bool not in kinds:
            raise SettingError(key, f"is not a switch, so it cannot be {str(value).lower()}")
        if get_origin(annotation) is Literal and isinstance(value, str):
            value = respell(value, get_args(annotation))
            if value not in get_args(annotation):
                hint = suggest(value, get_args(annotation))
                raise SettingError(key, f"unknown value {value!r}; {hint}")
        return value
