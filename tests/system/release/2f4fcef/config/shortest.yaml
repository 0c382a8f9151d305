ports: [{device: absent0}]
