"""Which policy runs a job."""

from typing import TYPE_CHECKING

from linsep.coding._schemes.adaptive import AdaptiveCode
from linsep.coding._schemes.partial import PartialCode
from linsep.runtime._master.adaptive.policy import AdaptivePolicy
from linsep.runtime._master.backups import BackupPolicy, Backups
from linsep.runtime._master.fixed import FixedPolicy
from linsep.runtime._master.partial import PartialPolicy
from linsep.runtime._master.policy import Policy

if TYPE_CHECKING:
    from linsep.coding._code import Code


def policy_for(code: "Code", backups: Backups | None) -> Policy:
    if backups:
        return BackupPolicy(code, backups)
    if isinstance(code, AdaptiveCode):
        return AdaptivePolicy(code)
    return PartialPolicy(code) if isinstance(code, PartialCode) else FixedPolicy(code)
