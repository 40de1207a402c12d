"""Orders and crosses that no file holds, rebuilt from the exchange's reports on them.

It is a second pass, since only when all is read is it known what is missing. A whole log needs none.

reports     finds a file's reports, and unwraps those of a drop copy
requests    rebuilds what one session sent
rebuilder   decides what is missing, and runs the two
"""
