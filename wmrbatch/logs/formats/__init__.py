"""A reader for each kind of file. Each gives tables, or streams that become one."""
