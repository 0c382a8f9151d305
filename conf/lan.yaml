# One LAN, on an interface that the host goes on using. Check it with:
#
#   farlinkd -c conf/lan.yaml --check
#
# docs/configuration.md lists every key.

server:
  hostname: proxy.example.net        # this machine's name; outside the zones below
  contact: hostmaster@example.com
  listen: [127.0.0.1@53, 192.168.1.2@53]   # addresses that the host already has
  state: /var/lib/farlink            # keeps the self-signed TLS pair

ports:
  - name: lan
    device: eth0
    driver: af_packet                # shares the interface with the kernel

links:
  - name: office                     # no vlan: the untagged network
    zone: Office.example.com         # services: "Printer._ipp._tcp.Office.example.com"
    addresses: [192.168.1.2/24]      # also gives the zone 1.168.192.in-addr.arpa
