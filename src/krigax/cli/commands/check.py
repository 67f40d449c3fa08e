"""`krigax check`."""

from krigax.cli.messages import Mismatch, complain, say

_ROW = "{:24} {:>8} {:>8} {:>8} {:>8} {:>8}  {}"


def check() -> None:
    """Check this machine's device against the CPU.

    It runs each main job on made-up data, and prints the greatest difference between the answers as a share
    of their size. The times are seconds: on the device at first, which includes compiling, on the device
    again, and on the CPU. It takes about a minute, and ends with the status 1 if any job fails. With no GPU,
    it runs the GPU's programs on the CPU.
    """
    from krigax.cli.steps.device_check import JOBS, compare, describe_machine

    say(*describe_machine(), "", _ROW.format("job", "error", "limit", "first", "again", "CPU", "").rstrip())
    failed = []
    for job in JOBS:
        try:
            error, *seconds = compare(job)
        except Exception as reason:  # whatever stops one job, the others still say something
            say(_ROW.format(job.name, *"-----", "FAILED"))
            complain("Error", f"{job.name}: {type(reason).__name__}: {reason}")
            failed.append(job.name)
            continue
        agrees = error <= job.tolerance
        numbers = f"{error:.1e}", f"{job.tolerance:.0e}", *(f"{part:.3f}" for part in seconds)
        say(_ROW.format(job.name, *numbers, "ok" if agrees else "MISMATCH"))
        failed += [] if agrees else [job.name]
    if failed:
        raise Mismatch(
            f"{len(failed)} of {len(JOBS)} jobs failed: {'; '.join(failed)}. Do not rely on this device; "
            "please report this output"
        )
    say("", f"All {len(JOBS)} jobs agree.")
