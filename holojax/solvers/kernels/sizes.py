"""How much work goes side by side. A CPU wants what fits its cache; an accelerator wants a lot."""

import jax


def platform() -> str:
    """The kind of device that the program being traced will run on."""
    device = jax.config.jax_default_device  # type: ignore[attr-defined]
    return getattr(device, "platform", device) or jax.default_backend()


def lanes(elements: int) -> int:
    """The lanes of one kernel call. It does not depend on the batch, so no draw's result does."""
    if platform() == "cpu":
        return 32 if elements <= 64 else 16 if elements <= 512 else 8 if elements <= 1024 else 4
    return max(256, min(16_384, 2**22 // elements))


def searches(elements: int, trials: int) -> int:
    """How many of the screen's searches run side by side. It does not depend on the batch."""
    return max(1, (64 if platform() == "cpu" else lanes(elements)) // trials)


def pool(variables: int) -> int:
    """How many of `Joint`'s starts are held at once."""
    return max(1, (2**17 if platform() == "cpu" else 2**23) // variables)


def chunk(elements: int) -> int:
    """How many draws a study hands to one device at a time."""
    most, budget = (256, 2**15) if platform() == "cpu" else (65_536, 2**21)
    return max(16, min(most, 2 ** (budget // elements).bit_length() // 2))
