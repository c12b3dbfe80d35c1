"""Train the learned prior from a fixed seed, on one thread. README.md here has the recipe.

    python training/train.py mux_core/priors/weights.npz [--steps N] [--checkpoint FILE]

It needs PyTorch, which photon-mux itself does not. A run resumes from its checkpoint.
"""

import argparse
import time
from itertools import pairwise
from pathlib import Path

import numpy as np
import pictures
import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from mux_core.priors.network import BLURS, N_FEATURES, WIDTHS, inputs

SEED, STEPS, BATCH, SIDE = 0, 12_000, 6, 48
PICTURES = 2000
MUON_RATE, ADAM_RATE, DECAY = 0.006, 0.0015, 0.03


class Network(nn.Module):
    """The twin of `mux_core.priors.network`, whose weights have the same names."""

    def __init__(self) -> None:
        super().__init__()

        def convolutions(widths: tuple[int, ...]) -> nn.ModuleList:
            return nn.ModuleList(nn.Conv2d(width, width, 3, padding=1) for width in widths)

        self.first = nn.Conv2d(N_FEATURES, WIDTHS[0], 3, padding=1)
        self.before, self.after = convolutions(WIDTHS), convolutions(WIDTHS)
        self.inner = convolutions(WIDTHS[1:])
        self.down = nn.ModuleList(nn.Conv2d(a, b, 2, 2) for a, b in pairwise(WIDTHS))
        self.up = nn.ModuleList(nn.ConvTranspose2d(b, a, 2, 2) for a, b in pairwise(WIDTHS))
        self.last = nn.Conv2d(WIDTHS[0], len(BLURS) + 2, 3, padding=1)
        nn.init.zeros_(self.last.weight)

    def level(self, x: Tensor, k: int) -> Tensor:
        x = x + relu(self.before[k](x))
        if k:
            x = x + relu(self.inner[k - 1](x))
        if k + 1 < len(WIDTHS):
            x = x + self.up[k](self.level(self.down[k](x), k + 1))
        return x + relu(self.after[k](x))

    def forward(self, features: Tensor, layers: Tensor, noise: Tensor) -> Tensor:
        x = self.level(relu(self.first(features.permute(0, 3, 1, 2))), 0)
        out = self.last(x)
        mixture = (out[:, 1:].contiguous().softmax(1) * layers.permute(0, 3, 1, 2)).sum(1)
        return mixture + noise * out[:, 0]


class Muon(torch.optim.Optimizer):
    """Momentum whose step is made orthogonal (Jordan and others, 2024), for convolutions."""

    def __init__(self, weights: list[Tensor]) -> None:
        super().__init__(weights, {"lr": MUON_RATE})

    @torch.no_grad()
    def step(self) -> None:
        (group,) = self.param_groups
        for weight in group["params"]:
            momentum = self.state[weight].setdefault("momentum", torch.zeros_like(weight))
            x = weight.grad.lerp(momentum.lerp_(weight.grad, 0.05), 0.95).flatten(1)
            x = x / (x.norm() + 1e-12)
            for _ in range(5):
                gram = x @ x.T
                x = torch.addmm(
                    x, torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315), x, beta=3.4445
                )
            weight.mul_(1 - group["lr"] * DECAY).sub_(x.view(weight.shape), alpha=group["lr"])


def batch(step: int, pool: list[np.ndarray]) -> list[Tensor]:
    """The truths, the known pixels and the network's inputs, from this step's own seed."""
    rng, samples = np.random.default_rng([SEED, 1, step]), []
    for _ in range(BATCH):
        truth, *data, known = pictures.exposure(rng, pictures.picture(rng, pool, SIDE))
        samples.append((truth, known, *inputs(*data, known)))
    return [torch.from_numpy(np.array(part, np.float32)) for part in zip(*samples, strict=True)]


def loss_of(network: Network, truth: Tensor, known: Tensor, *given: Tensor) -> Tensor:
    """Each patch's root mean square error over its noise, so that every light level counts."""
    error, noise = (((x * known) ** 2).sum((1, 2)) for x in (network(*given) - truth, given[-1]))
    return (error / noise + 1e-3).sqrt().mean()


def train(steps: int, checkpoint: Path | None) -> Network:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(SEED)
    pool = pictures.scenes(np.random.default_rng([SEED, 0]), PICTURES)
    network = Network().to(memory_format=torch.channels_last)
    hidden, others = [], []
    for name, weight in network.named_parameters():
        (hidden if weight.ndim > 1 and not name.startswith("last") else others).append(weight)
    optimisers = Muon(hidden), torch.optim.Adam(others, betas=(0.9, 0.99))
    parts, first, losses = (network, *optimisers), 0, []
    if checkpoint and checkpoint.exists():
        first, *states = torch.load(checkpoint)
        for part, state in zip(parts, states, strict=True):
            part.load_state_dict(state)
    for step in range(first, steps):
        network.zero_grad()
        loss = loss_of(network, *batch(step, pool))
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 0.5)
        pace = min((step + 1) / 50, 1, 2 * (1 - step / steps))
        for optimiser, rate in zip(optimisers, (MUON_RATE, ADAM_RATE), strict=True):
            optimiser.param_groups[0]["lr"] = rate * pace
            optimiser.step()
        losses.append(loss.item())
        if (step + 1) % 500 == 0:
            print(f"step {step + 1}: loss {np.mean(losses):.4f}, {time.process_time():.0f} s")
            losses = []
            if checkpoint:
                unfinished = checkpoint.with_suffix(".part")
                torch.save([step + 1, *(part.state_dict() for part in parts)], unfinished)
                unfinished.replace(checkpoint)
    return network


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("weights", type=Path)
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--checkpoint", type=Path)
    asked = parser.parse_args()
    trained = train(asked.steps, asked.checkpoint)
    np.savez(asked.weights, **{k: v.contiguous().numpy() for k, v in trained.state_dict().items()})
