# shellcheck shell=bash
# Bash completion for farlinkctl. It asks the running daemon for the names of the links.

_farlinkctl_links() {
    local line names=() pattern='^ {6}"name": "([^"\]*)"'
    while IFS= read -r line; do
        [[ $line =~ $pattern ]] && names+=("${BASH_REMATCH[1]}")
    done < <("$@" links --brief --json 2>/dev/null)
    choices+=("${names[@]}")
}

_farlinkctl() {
    local word=${COMP_WORDS[COMP_CWORD]} before=${COMP_WORDS[COMP_CWORD - 1]}
    local asking=("$1") given=() choices=() choice i
    for ((i = 1; i < COMP_CWORD; i++)); do
        case ${COMP_WORDS[i]} in
        -s | --socket) asking+=(-s "${COMP_WORDS[++i]}") ;;
        --json | --brief | --cached | --cleartext | --remove | --zones) ;;
        -*) ((++i)) ;;
        *) given+=("${COMP_WORDS[i]}") ;;
        esac
    done

    COMPREPLY=()
    case $before in
    -s | --socket | --ca | --key)
        mapfile -t COMPREPLY < <(compgen -f -- "$word")
        return
        ;;
    --format)
        choices=(zone unbound bind dnsmasq)
        [[ ${given[0]-} == network ]] && choices=(dnsmasq kea)
        ;;
    --client | --count | --limit | --name | --parent | --pin | --search | --server) return ;;
    --key-lease | --lease | --port | --service | --subtype | --txt | --zone) return ;;
    *)
        case ${given[0]-}:${#given[@]}:$word in
        browse:*:-*) choices=(--json --cached --limit --search) ;;
        cache:*:-*) choices=(--json --limit --search) ;;
        delegation:*) choices=(--json --format --parent) ;;
        explain:*:-*) choices=(--json --cached --client) ;;
        links:*:-*) choices=(--json --brief) ;;
        network:*) choices=(--json --format --limit --search --zones) ;;
        register:*:-*)
            choices=(--json --ca --cleartext --key --key-lease --lease --name --pin --port --remove
                --server --service --subtype --txt --zone)
            ;;
        registrations:*:-*) choices=(--json --limit --remove --search) ;;
        subscriptions:*) choices=(--json --limit) ;;
        top:*) choices=(--json --count) ;;
        watch:*:-*) choices=(--json --ca --cleartext --count --name --pin --server) ;;
        *:-*) choices=(--json --socket --help --version) ;;
        :0:*)
            choices=(status stats links history browse cache explain subscriptions registrations network
                delegation flush reload log-level top watch register)
            ;;
        browse:1:* | cache:1:* | flush:1:* | links:1:*) _farlinkctl_links "${asking[@]}" ;;
        browse:2:*) choices=(_ipp._tcp _ipps._tcp _airplay._tcp _http._tcp _smb._tcp _ssh._tcp) ;;
        explain:2:* | watch:2:*) choices=(PTR SRV TXT A AAAA ANY) ;;
        log-level:1:*) choices=(error warning info debug) ;;
        esac
        ;;
    esac
    # Match by hand, because compgen -W would expand any shell syntax in a link's name.
    for choice in "${choices[@]}"; do
        printf -v choice %q "$choice"
        [[ $choice == "$word"* ]] && COMPREPLY+=("$choice")
    done
    return 0
}

complete -F _farlinkctl farlinkctl
