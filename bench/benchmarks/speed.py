"""Wall-clock times."""

from functools import partial

from . import library, workloads

#: From the medium tier. Each takes a second or two.
_PROOFS = {
    "two-stage steiner": "st-cube64-k2-s31-corr",
    "deep steiner": "steiner-tree-k4-n50",
    "facility location": "fl-regular80-k6-s32-low",
    "vertex cover": "vc-regular80-k4-s27-two",
}


class _Timed:
    version = workloads.version(__file__)
    work: workloads.Work
    # The warm-up is one call at least, and that call compiles or loads the kernels.
    warmup_time = 1e-6
    number = 1
    rounds = 1
    repeat = (2, 10, 0.3)  # at least 2 samples, and up to 10 within 0.3 s


class Model(_Timed):
    params = (workloads.PROBLEMS,)
    param_names = ("problem",)

    def setup(self, problem: str) -> None:
        self.work = workloads.model(problem)

    @workloads.titled("Time to build the model")
    def time_build(self, problem: str) -> None:
        self.work()


class Proof(_Timed):
    params = (list(_PROOFS),)
    param_names = ("instance",)

    def setup(self, instance: str) -> None:
        self.work = partial(workloads.optimum, library.load(_PROOFS[instance]))

    @workloads.titled("Time to prove Z*")
    def time_prove(self, instance: str) -> None:
        self.work()


class Extensive(_Timed):
    params = (workloads.PROBLEMS,)
    param_names = ("problem",)

    def setup(self, problem: str) -> None:
        self.work = workloads.proof(problem, "extensive")

    @workloads.titled("Time to prove Z* by the extensive form")
    def time_prove(self, problem: str) -> None:
        self.work()


class Policy(_Timed):
    params = (workloads.PROBLEMS, ["boosted", "polished", "rolling", "lp-round"])
    param_names = ("problem", "policy")

    def setup(self, problem: str, policy: str) -> None:
        self.work = workloads.policy(problem, policy)

    @workloads.titled("Time to run a policy")
    def time_run(self, problem: str, policy: str) -> None:
        self.work()


class Expectation(_Timed):
    params = (workloads.PROBLEMS,)
    param_names = ("problem",)

    def setup(self, problem: str) -> None:
        self.work = workloads.expectation(problem)

    @workloads.titled("Time for an exact expected cost")
    def time_exact(self, problem: str) -> None:
        self.work()


class BlackBox(_Timed):
    def setup(self) -> None:
        self.work = workloads.black_box(runs=10)

    @workloads.titled("Time to simulate a black box")
    def time_simulate(self) -> None:
        self.work()
