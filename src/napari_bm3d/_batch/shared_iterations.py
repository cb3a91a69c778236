"""Give each channel the same count of iterations in all the images of a run."""

from dataclasses import replace
from typing import Any

from .._findings import Kind, collected_findings, warn
from .._request import Call
from .._threads import ProgressCallback

#: For each channel, named with its PSF, the count that the trial chose on its first image.
Counts = dict[str, int]


def with_shared_iterations(
    call: Call, image: Any, first_channel: int, counts: Counts, progress: ProgressCallback
) -> Call:
    """Return the call with the known `counts`. Those of channels that are new are added to them.

    `first_channel` is the number that the image's first channel has in its file.
    """
    request = call.request
    keys = [f"channel {c}: {psf}" for c, psf in enumerate(request.psfs, first_channel)]
    if not counts.keys() >= set(keys):
        with collected_findings() as findings:  # the call itself repeats all but one
            chosen = call.planned(image, progress).iterations
        for finding in findings:
            if finding.kind is Kind.AT_THE_LIMIT:
                warn(finding)
        # A blank image, or one that the PSF does not fit, is no guide to the others.
        counts.update({key: n for key, n in zip(keys, chosen, strict=True) if n > 1} | counts)
    settings = replace(request.settings, iterations=tuple(counts.get(key, 1) for key in keys))
    return replace(call, request=replace(request, settings=settings))
