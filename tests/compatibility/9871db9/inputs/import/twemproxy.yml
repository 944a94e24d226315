main:
  listen: 127.0.0.1:22121
  servers:
    - 192.0.2.1:11211:1
