"""What Rule 539.C says: editions, the calendar and instruments. Start at `rulebook.Rulebook.ruling`.

terms        protocols, kinds and reasons
editions     the rule as data
eligibility  what one edition permits for one instrument
rulebook     which edition is in force, and its ruling
calendar     trade dates, opens and overnight hours
instruments  which instrument a message names
consent      the accounts that have agreed to be crossed
reference    all of these, as the guard is given them
explain      answers for people
"""
