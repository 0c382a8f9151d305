# Every key but timing.literal, which excludes the other timing keys.
server:
  hostname: proxy1.example.net
  contact: hostmaster@example.com
  peers: [proxy2.example.net]
  listen: [127.0.0.1@53]
  allow: [192.0.2.0/24]
  cookies: true
  cookie-secrets: [000102030405060708090a0b0c0d0e0f]
  rate-limit: {rate: 100, slip: 2, exempt: [192.0.2.0/24]}
  udp-size: 1232
  tcp-idle: 10
  tcp-connections: 1000
  control: /run/farlink/control.sock
  state: /var/lib/farlink
  user: root
  log-level: info
  http: 127.0.0.1@9153
  http-allow: [127.0.0.1]
workers: {cores: [0], poll: adaptive, hugepages: true}
cache: {records: 100000, bytes: 1G, replies: 64M}
timing: {gather: 200ms, missing-type: 0.2s, silence: 6s, negative: 10s, recheck: 2 min}
ports:
  - name: trunk
    device: absent0
    driver: af_packet
    service: {vlan: 10, addresses: [192.0.2.1/24], gateways: [192.0.2.254]}
links-file: every-column.csv
links:
  - name: lab
    port: trunk
    vlan: 20
    zone: The Lab.example.com
    host-zone: lab.example.com
    addresses: [10.0.20.1/24]
    reverse: true
    rate: 20
    cache-records: 1000
    cache-bytes: 512K
    suppress-unusable: true
    realm: {ipv4: [10.0.0.0/8], ipv6: ["fd00:1::/32"]}
    clients: [10.0.0.0/8]
    services: {allow: [_ipp._tcp], deny: [_ssh._tcp]}
    rewrite-urls: true
    omit-txt: {_ipp._tcp: [note]}
    groups: [all.example.com]
    browse: {b: [lab], db: lab, lb: [lab]}
  - {vlan: auto, vlan-range: 100-199}
tls: {enabled: true, port: 853, certificate: /absent/chain.pem, key: /absent/key.pem}
push: {enabled: true, cleartext: false, subscriptions: 1000, inactivity: 15s, keepalive: 60m}
llq: {enabled: true, lease: 2h}
dnssec:
  enabled: true
  keys: [../state/dnssec-key]
  signatures: 10000
  denial-rate: 2000
srp:
  enabled: true
  advertise: [lab]
  allow: [10.0.0.0/8]
  udp: [10.0.20.0/24]
  zone: "{link}.srp.example.com"
  reserved: [wpad]
  lease: {min: 30s, max: 2h}
  key-lease: {min: 30s, max: 336h}
  ttl: {min: 10s, max: 75m}
  hosts: 1000
  hosts-per-source: 100
  rate: 100
  verify-rate: 4000
  tsr: {code: 65002, order: apple}
  forward: {to: [192.0.2.53@53], allow: [10.0.0.0/8]}
network:
  enabled: true
  etcd: ["https://192.0.2.2:2379"]
  tls: {ca: /absent/ca.pem, certificate: /absent/client.pem, key: /absent/client.key}
  source: 192.0.2.1
  prefix: farlink/
  lease: 10s
  domain: dnssd.example.com
  node-name: north
  precedence: 1
  naming: node
  addresses: [192.0.2.1]
  reverse-zones: [10.in-addr.arpa]
  zones:
    - {zone: other.dnssd.example.com, address: 192.0.2.9, search: true, b: true, lb: true}
  lb: true
  quiet: 24h
  probe: 0
  learn-prefixes: true
  publish-name: false
