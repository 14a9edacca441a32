#!/usr/bin/env bash
# The entry point of every container. The head runs wsn-mpi with the given arguments, and a worker
# runs an SSH server. Each container makes its own key pair when it starts, and shares the public
# key through /keys.
set -euo pipefail

port=2222 # only root may listen on port 22
patience=120 # seconds to wait for the workers
hostfile=/opt/wsn/cluster.mpich

if [[ $HOSTNAME == head && ! -w /results ]]; then
    echo "wsn-mpi: error: user $UID cannot write to the results folder; set WSN_USER_ID to its" \
        "owner, $(stat -c %u /results), or let launch/docker.sh make a new one" >&2
    exit 2
fi

mkdir -p ~/.ssh
rm -f ~/.ssh/key ~/.ssh/key.pub
ssh-keygen -q -t ed25519 -N '' -f ~/.ssh/key

if [[ $HOSTNAME != head ]]; then
    echo "[$HOSTNAME]:$port $(<~/.ssh/key.pub)" >"/keys/$HOSTNAME"
    exec /usr/sbin/sshd -D -e -f /dev/null -p $port -h ~/.ssh/key -o LogLevel=ERROR \
        -o AuthorizedKeysFile=/keys/head -o StrictModes=no -o PidFile=none \
        -o PasswordAuthentication=no -o KbdInteractiveAuthentication=no
fi

# Only /results outlives the container, so --out names a place in it.
words=() out=/results
while (($#)); do
    case $1 in
    --out=*) out=/results/${1#--out=} ;;
    --out) out=/results/${2:-} && shift ;;
    *) words+=("$1") ;;
    esac
    shift || true
done
out=${out/#\/results\/\/results//results}
if [[ $(realpath -m -- "$out")/ != /results/* ]]; then
    echo "wsn-mpi: error: --out leads out of the results folder; name a place inside it" >&2
    exit 2
fi
set -- "${words[@]}"
[[ " $* " == *" doctor "* || $1 == inspect ]] || set -- "$@" --out "$out"
# If this user cannot enter /input, carry on: that matters only if an option names an input file.
cd /input 2>/dev/null || cd
[[ $1 != report && $1 != inspect ]] || exec wsn-mpi "$@" # these need no workers

cp --remove-destination ~/.ssh/key.pub /keys/head
cat >~/.ssh/config <<EOF
Port $port
User wsn
IdentityFile ~/.ssh/key
UserKnownHostsFile /keys/%h
BatchMode yes
ConnectTimeout 5
LogLevel ERROR
EOF
chmod 600 ~/.ssh/config
while IFS=: read -r worker _; do
    until said=$(ssh -n "$worker" true 2>&1); do
        if ((SECONDS > patience)); then
            echo "wsn-mpi: error: $worker did not come up in $patience s ($said); see its log" >&2
            exit 2
        fi
        sleep 0.5
    done
done < <(grep '^worker' $hostfile)

export HYDRA_IFACE=eth0 # under `compose run`, the name "head" is not in the DNS
exec bash /opt/wsn/launch/hosts.sh $hostfile "$@"
