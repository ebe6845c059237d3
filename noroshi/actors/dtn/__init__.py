"""Store and carry: the ferry, and every site that meets one."""
