"""A long record estimated slice by slice, and the test for a change. In the order of the work:

slices   `time_lapse`: cut the record along the calendar, and estimate each slice
curves   each element's departure from its median, averaged per decade of period
changes  where those curves step by more than chance allows
result   `TimeLapse`, in words and as a table
plot     the curves and their changes
"""
