"""The queues: their simulators, transition laws and steady states."""
