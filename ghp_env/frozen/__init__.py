"""The family envs' instances, observations, actions and shaped reward.

Stored weights and seeded episodes depend on every number that this folder computes. Its code may be
tidied, but a change to any result needs a new version of the env, beside the old one.
"""
