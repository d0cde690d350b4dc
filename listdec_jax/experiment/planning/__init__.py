"""What a job needs of an accelerator, found without one."""
