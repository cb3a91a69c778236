"""SOAP (Vyas et al. 2024): Adam in the eigenbasis of each matrix's gradients.

On a network this small it costs little more than Adam for each step, and needs far fewer steps.
"""

from collections.abc import Sequence

import torch

_MOMENTUM, _MEMORY = 0.95, 0.99
_REFRESH = 40  # steps between updates of the bases


def new_state(matrices: Sequence[torch.Tensor]) -> list[dict[str, torch.Tensor]]:
    return [
        {"mean": torch.zeros_like(matrix), "power": torch.zeros_like(matrix)}
        | {name: torch.zeros(side, side) for name, side in zip("LR", matrix.shape, strict=True)}
        | {name: torch.eye(side) for name, side in zip("UV", matrix.shape, strict=True)}
        for matrix in matrices
    ]


def soap_step(
    matrices: Sequence[torch.Tensor],
    states: list[dict[str, torch.Tensor]],
    step: int,
    rate: float,
    decay: float = 0.01,
) -> None:
    """Update the matrices by their gradients, and clear those. `step` counts from zero."""
    for matrix, state in zip(matrices, states, strict=True):
        gradient, matrix.grad = matrix.grad, None
        if step % 4 == 0:
            state["L"].addmm_(gradient, gradient.T, beta=0.98, alpha=0.02)
            state["R"].addmm_(gradient.T, gradient, beta=0.98, alpha=0.02)
        if step % _REFRESH == 0:
            left, right = (torch.linalg.eigh(state[name].double())[1].float() for name in "LR")
            # Carry the second moments over to the new bases, as if they were independent.
            to_left, to_right = (left.T @ state["U"]).square(), (state["V"].T @ right).square()
            state.update(power=to_left @ state["power"] @ to_right, U=left, V=right)
        left, right = state["U"], state["V"]
        state["mean"].lerp_(gradient, 1 - _MOMENTUM)
        state["power"].lerp_((left.T @ gradient @ right).square_(), 1 - _MEMORY)
        spread = (state["power"] / (1 - _MEMORY ** (step + 1))).sqrt_() + 1e-9
        direction = left @ (left.T @ state["mean"] @ right / spread) @ right.T
        matrix.detach().mul_(1 - decay * rate).sub_(
            direction, alpha=rate / (1 - _MOMENTUM ** (step + 1))
        )
