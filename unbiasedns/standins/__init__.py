"""What the stand-ins for other samplers share.

`resumable.ResumableRun` is one run that its caller makes in several segments.
`aliases.stand_in` puts them in the place of the real packages, and the folder `shims` does the
same in worker processes. `figures` draws the plots that their callers ask for, and `lacking`
explains the names that they do not have.
"""
