_target_: jaxcd.rules.tokens
count: 1
order: paired  # or separate
