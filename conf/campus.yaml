# A campus: one trunk, two named buildings, and 400 more VLANs. Check it with:
#
#   farlinkd -c conf/campus.yaml --check
#
# docs/configuration.md lists every key.

server:
  hostname: proxy1.example.net       # the NS target; its address is the service address below
  contact: hostmaster@example.com
  peers: [proxy2.example.net]        # a fellow proxy on the same links
  listen: [127.0.0.1@53]
  allow: [127.0.0.1, 10.0.0.0/8, 192.0.2.0/24, 198.51.100.0/24, "2001:db8::/32"]
  control: /run/farlink/control.sock
  state: /var/lib/farlink            # keeps the self-signed TLS pair
  http: 127.0.0.1@9153               # metrics and the status page; http-allow lets others in

workers:
  cores: [1]
  poll: adaptive

ports:
  - name: trunk
    device: eth1
    driver: af_xdp                   # takes the interface over; manage the host through another
    service:                         # where resolvers and clients send their queries
      vlan: 10
      addresses: [192.0.2.1/24, "2001:db8::1/64"]
      gateways: [192.0.2.254, "2001:db8::fe"]

tls:                                 # with this section, a port that is taken stops the start
  port: 853
  # certificate: /etc/farlink/chain.pem   # in place of the self-signed pair
  # key: /etc/farlink/key.pem

dnssec:
  enabled: false                     # true signs every zone; docs/dnssec.md has the steps

srp:
  enabled: false                     # true takes registrations; see docs/srp.md
  advertise: [bldg-1]
  allow: [198.51.100.0/24]
  zone: srp.example.com

push:
  keepalive: 30m                     # for a firewall that forgets idle connections within the hour

timing:
  gather: 250ms                      # how long a cold browse collects answers; Wi-Fi is slow

link-defaults:
  rate: 20                           # mDNS query packets in any one second, on each link
  services:
    deny: [_ssh._tcp, _smb._tcp]     # never shown beyond their own link
  omit-txt:
    _ipp._tcp: [printer-state]       # TXT keys to leave out
  browse:                            # where each link's clients are told to look
    b: [bldg-1, bldg-2, Science.example.com]
    lb: [Science.example.com]        # for programs that offer no choice of domain

links:
  - name: bldg-1
    vlan: 101
    zone: Building 1.example.com     # what people see when they browse
    host-zone: bldg-1.example.com    # what they type
    addresses: [198.51.100.1/24, "2001:db8:101::1/64"]
    groups: [Science.example.com]    # one browse there lists both buildings

  - name: bldg-2
    vlan: 102
    zone: Building 2.example.com
    host-zone: bldg-2.example.com
    addresses: [10.0.104.1/22]       # four reverse zones
    groups: [Science.example.com]
    realm: [10.0.0.0/8, 192.0.2.0/24]   # the clients that can reach its private addresses

  - name: "v{vlan}"                  # one link for each VLAN, with link-local addresses only
    vlan: 200-599
    zone: "VLAN {vlan}.example.com"
    host-zone: "v{vlan}.example.com"
    rate: 5                          # Wi-Fi, where multicast is dear
    clients: [10.0.0.0/8, 127.0.0.1]   # others are refused
    services:                        # replaces the default above
      allow: [_ipp._tcp, _ipps._tcp, _airplay._tcp, _raop._tcp]
