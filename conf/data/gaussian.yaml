_target_: jaxcd.data.gaussian.uneven_rows
rows: 150        # per node
most_rows: null  # if set, nodes hold from rows to this many
