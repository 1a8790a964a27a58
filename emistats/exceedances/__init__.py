"""The rules that pick the rows to which a tail is fitted. Each gives the same record, `Exceedances`."""
