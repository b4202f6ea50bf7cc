"""A converter in the signal chain."""

import torch
from torch import Tensor, nn


class Quantiser(nn.Module):
    """Gain control, clipping at full scale, and 2^bits even levels with none at zero. The gain is then undone."""

    def __init__(self, bits: int, full_scale_db: float, ramp: int) -> None:
        """Gain control leaves out the `ramp` samples in which a block rises, and as many in which it falls."""
        super().__init__()
        self.top, self.ramp = 2 ** (bits - 1), ramp
        self.step_over_rms = 10 ** (full_scale_db / 20) / self.top

    def forward(self, signal: Tensor, rng: torch.Generator) -> Tensor:
        rails = torch.view_as_real(signal)
        steady = rails[:, self.ramp : max(signal.shape[1] - self.ramp, self.ramp + 1)]
        step = self.step_over_rms * steady.square().mean().sqrt()
        steps = (rails / step).clamp(0.5 - self.top, self.top - 0.5)
        # Rounding has no gradient, so training sees it as noise that is added.
        return torch.view_as_complex((steps + (steps.detach().floor() + 0.5 - steps.detach())) * step)
