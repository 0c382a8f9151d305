# A campus: one trunk, two named buildings, and 400 more VLANs. To check this file, run:
#
#   farlinkd -c campus.yaml --check
#
# In the manual, configuration.md describes every key.

server:
  hostname: proxy1.example.net       # the name in NS records; point it at the service addresses
  contact: hostmaster@example.com
  peers: [proxy2.example.net]        # another proxy on the same links
  listen: [127.0.0.1@53]
  allow: [127.0.0.1, 10.0.0.0/8, 192.0.2.0/24, 198.51.100.0/24, "2001:db8::/32"]
  control: /run/farlink/control.sock
  state: /var/lib/farlink            # stores the self-signed certificate and its key
  http: 127.0.0.1@9153               # metrics and status page; other hosts need http-allow

workers:
  cores: [1]
  poll: adaptive

ports:
  - name: trunk
    device: eth1
    driver: af_xdp                   # takes over eth1, so manage the host by another interface
    service:                         # where resolvers and clients send their queries
      vlan: 10
      addresses: [192.0.2.1/24, "2001:db8::1/64"]
      gateways: [192.0.2.254, "2001:db8::fe"]

tls:                                 # with this section, the start fails if the port is in use
  port: 853
  # certificate: /etc/farlink/chain.pem   # replaces the self-signed certificate
  # key: /etc/farlink/key.pem

dnssec:
  enabled: false                     # true signs every zone; see dnssec.md in the manual

srp:
  enabled: false                     # true accepts registrations; see srp.md in the manual
  advertise: [bldg-1]
  allow: [198.51.100.0/24]
  udp: [198.51.100.0/24]             # real clients use UDP, whose source can be forged; see srp.md
  zone: srp.example.com

push:
  advertise: false                   # some Apple versions show nothing for 90 s if they find
                                     # the SRV record of DNS Push; see live.md in the manual
  keepalive: 30m                     # for a firewall that drops idle connections within an hour

timing:
  gather: 250ms                      # the wait for answers to a browse, raised for slow Wi-Fi

link-defaults:
  rate: 20                           # the most mDNS query packets a second, on each link
  # reply-budget: 50                 # the most replies a second that refreshes may provoke
  services:
    deny: [_ssh._tcp, _smb._tcp]     # service types that farlink hides
  omit-txt:
    _ipp._tcp: [printer-state]       # TXT keys to leave out
  browse:                            # the domains that clients on each link are told to browse
    b: [bldg-1, bldg-2, Science.example.com]
    lb: [Science.example.com]        # browsed by programs that offer no choice of domain

links:
  - name: bldg-1
    vlan: 101
    zone: Building 1.example.com     # the zone for services, which people see when they browse
    host-zone: bldg-1.example.com    # the zone for host names, which people type
    addresses: [198.51.100.1/24, "2001:db8:101::1/64"]
    groups: [Science.example.com]    # one browse in this zone lists both buildings

  - name: bldg-2
    vlan: 102
    zone: Building 2.example.com
    host-zone: bldg-2.example.com
    addresses: [10.0.104.1/22]       # a /22 has four reverse zones
    groups: [Science.example.com]
    realm: [10.0.0.0/8, 192.0.2.0/24]   # the clients that can reach this link's private addresses

  - name: "v{vlan}"                  # one link for each VLAN, with link-local addresses only
    vlan: 200-599
    zone: "VLAN {vlan}.example.com"
    host-zone: "v{vlan}.example.com"
    rate: 5                          # lower on Wi-Fi, where multicast uses much airtime
    clients: [10.0.0.0/8, 127.0.0.1]   # other clients get REFUSED
    services:                        # replaces services in link-defaults
      allow: [_ipp._tcp, _ipps._tcp, _airplay._tcp, _raop._tcp]
