"""disropt's ADMM, in which neighbours agree on the whole vector of all devices' powers."""

import multiprocessing
import warnings

import mpi4py
import numpy as np
from harness import Log, answer, first_guess, in_processes, task

mpi4py.rc.initialize = False

from disropt.agents import Agent  # noqa: E402
from disropt.algorithms.admm import ADMM  # noqa: E402
from disropt.communicators import Communicator  # noqa: E402
from disropt.functions import QuadraticForm, Variable  # noqa: E402
from disropt.problems import Problem  # noqa: E402


class Pipes(Communicator):
    """Its own MPI communicator spins while it waits, which is ruinous with few cores."""

    def __init__(self, rank, size, ends):
        self.rank, self.size, self._ends = rank, size, ends

    def neighbors_exchange(self, sent, sources, targets, dict_neigh=False, stop_event=None):
        for other in targets:
            self._ends[other].send(sent[other] if dict_neigh else sent)
        return {other: self._ends[other].recv() for other in sources}


def run_agent(rank, devices, settings, ends, together):
    """Every agent is given the balance, which takes fewer iterations than if one holds it."""
    warnings.simplefilter("ignore")
    device, steps, count = devices[rank], len(devices[0]["lower"]), len(devices)
    x, own = Variable(steps * count), np.kron(np.eye(count)[:, [rank]], np.eye(steps))
    balance = np.tile(np.eye(steps), (count, 1)) @ x == np.zeros((steps, 1))
    cost = QuadraticForm(x, (own * device["quadratic"]) @ own.T, own @ device["linear"][:, None])
    rows, lower, upper = own, device["lower"], device["upper"]
    if "drawn_lower" in device:
        rows = np.hstack([own, own.cumsum(axis=1)])
        lower = np.append(lower, device["drawn_lower"])
        upper = np.append(upper, device["drawn_upper"])
    limits = np.hstack([rows, -rows]) @ x <= np.append(upper, -lower)[:, None]
    agent = Agent(list(ends), list(ends), Pipes(rank, count, ends))
    agent.set_problem(Problem(cost, [balance, limits]))
    guesses = np.array([first_guess(each) for each in devices])
    guess = (guesses - guesses.mean(axis=0)).reshape(-1, 1)
    method = ADMM(agent, {other: np.zeros_like(guess) for other in [rank, *ends]}, guess)
    Problem(cost + x @ x, [balance, limits]).solve()  # it imports its solver late
    together()
    log = Log()
    method.initialize_algorithm()
    for _ in range(settings["iterations"]):
        method.iterate_run(settings["penalty"])
        log.add((own.T @ method.x).ravel())
    return log.close()


if __name__ == "__main__":
    devices, settings = task()
    ends = [{} for _ in devices]
    for rank in range(len(devices)):
        after = (rank + 1) % len(devices)
        ends[rank][after], ends[after][rank] = multiprocessing.Pipe()
    answer(in_processes(run_agent, [(r, devices, settings, e) for r, e in enumerate(ends)]))
