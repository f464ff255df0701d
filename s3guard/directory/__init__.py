"""An account's LDAP directory, or Active Directory.

connection  the only module that speaks LDAP
roster      who is there, and in which groups, nested ones too
changes     from a roster to changes in the state
passwords   checking one, away from the event loop
syncing     the loop that a host's own process runs for each account
"""
