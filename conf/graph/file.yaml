_target_: jaxcd.graphs.read
path: null
largest_component: false
