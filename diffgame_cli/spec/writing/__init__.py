"""From a study back to a spec, for the commands that write one."""
