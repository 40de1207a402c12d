"""From files to messages in time order.

files            opens what the command line names: folders, pipes, and with unpacking/, archives
text_blocks      undoes encodings and escapes
formats/         finds the messages in one file. A new log format goes here
journals         finds them in the gateway's own journal
selection        which of them a replay needs
survey/          looks at all of them in bulk, for gaps and for an index of orders
rebuilding/      makes what the firm must have sent, where only the reports were recorded
senders          who sent each; ilink3_sessions works that out for binary traffic
recording        sorts them, and drops repeats
reading          runs all of the above, and keeps the tally of what was skipped
"""
