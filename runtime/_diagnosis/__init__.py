"""Names slow workers and heavy datasets from measured times. It runs in the driver.

`history` keeps what the master reports and takes carry-over out of it. `speeds` separates workers
from datasets by the times of single calls, and `lateness` finds what the calls do not explain.
`analysis` joins the two into the `findings` that users read.
"""
