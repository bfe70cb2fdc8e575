"""The safety kernel: all that decides a permit or the state of a limit. Start reading at `step.py`.

It does no I/O, reads no clock, starts no thread and draws no random number. `docs/safety.md` states what it promises.
"""
