"""sopsim as a sampler for sinter."""

try:
    import sinter  # noqa: F401
except ModuleNotFoundError as error:
    if error.name != "sinter":
        raise
    raise ModuleNotFoundError(
        "sopsim_sinter needs sinter: run `pip install sinter pymatching`, "
        'or `pip install ".[qec]"` in a checkout of sopsim',
        name="sinter",
    ) from None

from sopsim_sinter._sinter_sampler import SopSinterSampler, samplers

__all__ = ["SopSinterSampler", "samplers"]
