# Every link key under link-defaults.
ports: [{name: trunk, device: absent0}]
server: {log-level: warning}
link-defaults:
  name: "v{vlan}"
  port: trunk
  vlan: auto
  vlan-range: 20-29
  zone: "VLAN {vlan}.example.com"
  host-zone: "v{vlan}.example.com"
  addresses: ["10.0.{vlan}.1/24"]
  reverse: true
  rate: 20
  cache-records: 1000
  cache-bytes: 1M
  suppress-unusable: true
  realm: {ipv4: [10.0.0.0/8], ipv6: ["fd00:1::/32"]}
  clients: [10.0.0.0/8]
  services: {allow: [_ipp._tcp], deny: [_ssh._tcp]}
  rewrite-urls: true
  omit-txt: {_ipp._tcp: [note]}
  groups: [all.example.com]
  browse: {b: [all.example.com], db: all.example.com, lb: [all.example.com]}
links:
  - {rate: 10}
  - {vlan: 30-39, realm: [10.0.0.0/8]}
network: {}
dnssec: {enabled: true, algorithm: ECDSAP256SHA256}
