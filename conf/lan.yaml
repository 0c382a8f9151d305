# One LAN, on an interface that the host keeps using. To check this file, run:
#
#   farlinkd -c lan.yaml --check
#
# In the manual, configuration.md describes every key.

server:
  hostname: proxy.example.net        # this machine's name; it must not be in a zone below
  contact: hostmaster@example.com
  listen: [127.0.0.1@53, 192.168.1.2@53]   # addresses that the host already has
  state: /var/lib/farlink            # stores the self-signed certificate and its key

ports:
  - name: lan
    device: eth0
    driver: af_packet                # shares the interface with the kernel

push:
  advertise: false                   # some Apple versions show nothing for 90 s if they find
                                     # the SRV record of DNS Push; see live.md in the manual

links:
  - name: office                     # a link without a vlan is the untagged network
    zone: Office.example.com         # a service appears as "Printer._ipp._tcp.Office.example.com"
    addresses: [192.168.1.2/24]      # farlink also serves 1.168.192.in-addr.arpa
