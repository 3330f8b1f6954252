"""Which policy runs a job."""

from typing import TYPE_CHECKING

from linsep.runtime._master.backups import BackupPolicy, Backups
from linsep.runtime._master.fixed import FixedPolicy
from linsep.runtime._master.policy import Policy

if TYPE_CHECKING:
    from linsep.coding._code import Code


def policy_for(code: "Code", backups: Backups | None) -> Policy:
    return BackupPolicy(code, backups) if backups else FixedPolicy(code)
