"""AgentLib-MPC's exchange ADMM with its coordinator, all in one process on a simulated clock."""

# ruff: noqa: RUF012 (the configurations are pydantic models)

import logging

import numpy as np
from agentlib.utils.multi_agent_system import LocalMASAgency
from agentlib_mpc.models.casadi_model import (
    CasadiInput,
    CasadiModel,
    CasadiModelConfig,
    CasadiOutput,
    CasadiParameter,
    CasadiState,
)
from harness import Log, answer, first_guess, task

LIMITS = ("lower", "upper", "drawn_lower", "drawn_upper")
OSQP = {"max_iter": 4000, "eps_abs": 1e-6, "eps_rel": 1e-6, "verbose": False}
"""Faster here than qpOASES and IPOPT. ProxQP and Fatrop failed."""


class UnitConfig(CasadiModelConfig):
    inputs: list[CasadiInput] = [CasadiInput(name=name, value=0) for name in ("p", *LIMITS[:2])]
    outputs: list[CasadiOutput] = [CasadiOutput(name="share")]
    parameters: list[CasadiParameter] = [
        CasadiParameter(name=name, value=0) for name in ("linear", "quadratic")
    ]


class StoreConfig(UnitConfig):
    inputs: list[CasadiInput] = [CasadiInput(name=name, value=0) for name in ("p", *LIMITS)]
    states: list[CasadiState] = [CasadiState(name="drawn", value=0)]


class Unit(CasadiModel):
    config: UnitConfig

    def setup_system(self):
        self.share.alg = self.p.sym
        self.constraints.append((self.lower, self.p, self.upper))
        cost = self.linear * self.p + self.quadratic * self.p**2
        return self.create_combined_objective(self.create_sub_objective(cost, name="cost"))


class Store(Unit):
    config: StoreConfig

    def setup_system(self):
        self.drawn.ode = self.p.sym
        self.constraints.append((self.drawn_lower, self.drawn + self.p, self.drawn_upper))
        return super().setup_system()


def agent_config(name, module):
    return {"id": name, "modules": [{"type": "local_broadcast"}, {"module_id": "admm", **module}]}


def device_module(device):
    stores = "drawn_lower" in device
    module = {
        "type": "agentlib_mpc.admm_coordinated",
        "coordinator": {"agent_id": "coordinator"},
        "optimization_backend": {
            "type": "casadi_admm",
            "model": {"type": {"file": __file__, "class_name": "Store" if stores else "Unit"}},
            "discretization_options": {"method": "multiple_shooting", "integrator": "euler"},
            "solver": {"name": "osqp", "options": {"osqp": OSQP}},
        },
        "time_step": 1,
        "prediction_horizon": len(device["lower"]),
        "controls": [{"name": "p", "value": 0}],
        "inputs": [{"name": k, "value": device[k].tolist()} for k in LIMITS if k in device],
        "parameters": [{"name": k, "value": device[k][0]} for k in ("linear", "quadratic")],
        "exchange": [{"name": "share", "alias": "balance", "value": first_guess(device).mean()}],
    }
    if stores:
        module["states"] = [{"name": "drawn", "value": 0}]
    return module


def main():
    logging.disable(logging.WARNING)
    devices, settings = task()
    coordinator = {
        "type": "agentlib_mpc.admm_coordinator",
        "penalty_factor": settings["penalty"],
        "penalty_change_threshold": settings["adapt_at"],
        "admm_iter_max": settings["iterations"],
        "time_step": 1,
        "sampling_time": 1000,
        "prediction_horizon": len(devices[0]["lower"]),
        "use_relative_tolerances": False,
        "primal_tol": 0,
        "save_iter_interval": 10**9,
    }
    configs = [agent_config("coordinator", coordinator)]
    configs += [agent_config(f"d{i}", device_module(d)) for i, d in enumerate(devices)]
    agency = LocalMASAgency(agent_configs=configs, env={"rt": False}, variable_logging=False)
    module = agency.get_agent("coordinator").get_module("admm")
    trigger, check, logs = module.trigger_optimizations, module._check_convergence, []

    def timed_trigger():
        logs[:] = logs or [Log() for _ in devices]
        trigger()

    def logged_check(iteration):
        for source, power in module._exchange_variables["balance"].local_trajectories.items():
            logs[int(source.agent_id[1:])].add(np.ravel(power))
        return check(iteration)

    module.trigger_optimizations, module._check_convergence = timed_trigger, logged_check
    agency.run(until=999)
    answer([log.close() for log in logs])


if __name__ == "__main__":
    main()
