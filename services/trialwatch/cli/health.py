"""What a container's health check runs. It runs often, so it imports almost nothing."""

from trialwatch.worker.monitoring.pulse import read_pulses


def report_health(part: str | None) -> int:
    try:
        readings = [reading for reading in read_pulses() if part in (None, reading.part)]
    except OSError as error:
        print(f"The temporary folder cannot be used: {error.strerror}.")
        return 1
    if not readings:
        print(f"No {part or 'worker or scheduler'} is running here, as this user and with this TMPDIR.")
        return 1
    for reading in readings:
        state = f"has been stuck for {reading.silent_seconds:.0f} s" if reading.is_stuck else "is alive"
        print(f"The {reading.part} in process {reading.process} {state}.")
    return int(any(reading.is_stuck for reading in readings))
