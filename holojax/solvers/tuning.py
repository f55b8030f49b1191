"""How much work goes side by side. A CPU wants what fits its cache; an accelerator wants a lot."""

import jax


def platform() -> str:
    """The kind of device that the program being traced will run on."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(device, "platform", device) or jax.default_backend()


def lanes(elements: int) -> int:
    """The lanes of one kernel call. It does not depend on the batch, so no draw's result does."""
    if platform() == "cpu":
        return 32 if elements <= 128 else 16
    return max(256, min(16_384, 2**22 // elements))


def pool(variables: int) -> int:
    """How many of `Joint`'s starts are held at once."""
    return max(1, (2**17 if platform() == "cpu" else 2**23) // variables)


def chunk(elements: int) -> int:
    """How many draws a study hands to one device at a time."""
    budget = 2**15 if platform() == "cpu" else 2**21
    return (
        max(8, min(budget // 32, 1 << (budget // elements).bit_length() - 1))
        if elements < budget
        else 8
    )
