_target_: jaxcd.rules.gossip
