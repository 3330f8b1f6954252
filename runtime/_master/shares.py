"""Cutting a job into what each worker needs of it."""

from linsep.runtime._master.policy import Policy
from linsep.runtime._messages import Job, Share
from linsep.runtime._shipping.sealed import seal


def shares(job: Job, policy: Policy) -> list[Share]:
    return [_share(job, policy, worker) for worker in range(policy.code.workers)]


def _share(job: Job, policy: Policy, worker: int) -> Share:
    held = policy.holdings(worker)
    return Share(
        seal((policy.code.field, policy.encoders(worker))),
        {k: job.datasets[k] for k in held},
        {k: job.functions[k] for k in held},
        job.user_code,
        job.settings.seed,
        job.faults[worker],
    )
