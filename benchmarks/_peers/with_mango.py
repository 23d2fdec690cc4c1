"""Over-relaxed exchange ADMM on mango, which has agents and messages but no optimisation.

The sum goes along both arms of the ring to one agent and back, as it does in our tree. The local
steps are closed forms, and a warm DAQP for the battery.
"""

import asyncio
import socket

import mango
import numpy as np
from harness import Log, answer, first_guess, in_processes, task


def local_step(device, penalty):
    """A function from a target to the p that minimises cost + penalty |p - target|² / 2."""
    curvature, steps = 2 * device["quadratic"] + penalty, len(device["lower"])
    linear, lower, upper = device["linear"], device["lower"], device["upper"]
    if "drawn_lower" not in device:
        return lambda to: np.minimum(np.maximum((penalty * to - linear) / curvature, lower), upper)
    import daqp

    solver, sums = daqp.Model(), np.tril(np.ones((steps, steps)))
    ends = np.append(upper, device["drawn_upper"]), np.append(lower, device["drawn_lower"])
    solver.setup(np.diag(curvature / penalty), np.zeros(steps), sums, *ends)

    def solve(target):
        solver.update(f=linear / penalty - target)
        return solver.solve()[0].copy()

    return solve


class Device(mango.Agent):
    def __init__(self, rank, devices, settings):
        super().__init__()
        self._rank, self._device, self._settings = rank, devices[rank], settings
        self._count, self._inbox = len(devices), asyncio.Queue()

    def handle_message(self, content, meta):
        self._inbox.put_nowait(content)

    async def _total(self, values, parent, children):
        for _ in children:
            values = values + np.frombuffer(bytes.fromhex(await self._inbox.get()))
        content = values.tobytes().hex()  # much faster through JSON than a list is
        if parent:
            await self.send_message(content, parent)
            content = await self._inbox.get()
        for child in children:
            await self.send_message(content, child)
        return np.frombuffer(bytes.fromhex(content))

    async def solve(self, addresses):
        count, relaxation = self._count, self._settings["relaxation"]
        parents = [None] + [r - 1 if r <= count // 2 else (r + 1) % count for r in range(1, count)]
        children = [addresses[r] for r, parent in enumerate(parents) if parent == self._rank]
        tree = addresses[parents[self._rank]] if self._rank else None, children
        step, power = local_step(self._device, self._settings["penalty"]), first_guess(self._device)
        balanced = power - await self._total(power, *tree) / count  # this opens the connections
        log, multiplier = Log(), 0 * power
        for _ in range(self._settings["iterations"]):
            power = step(balanced - multiplier)
            mean = await self._total(power, *tree) / count
            balanced = balanced + relaxation * (power - mean - balanced)
            multiplier = multiplier + relaxation * mean
            log.add(power)
        return log.close()


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()


async def host(ranks, devices, settings, addresses, together=lambda: None):
    container = mango.create_tcp_container(addresses[ranks[0]].protocol_addr)
    agents = [container.register(Device(r, devices, settings), f"d{r}") for r in ranks]
    async with mango.activate(container):
        together()
        logs = await asyncio.gather(*(agent.solve(addresses) for agent in agents))
        await asyncio.to_thread(together)
    return logs


def main():
    devices, settings = task()
    ranks, apart, common = range(len(devices)), settings["processes"], free_address()
    addresses = [mango.addr(free_address() if apart else common, f"d{r}") for r in ranks]

    def alone(rank, together):
        return asyncio.run(host([rank], devices, settings, addresses, together))[0]

    if apart:
        answer(in_processes(alone, [(rank,) for rank in ranks]))
    else:
        answer(asyncio.run(host(ranks, devices, settings, addresses)))


if __name__ == "__main__":
    main()
