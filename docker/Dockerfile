# One image for the head and the workers. Build it from the top of the checkout.
# The base may be any Debian or Ubuntu with Python 3.11 or later and its venv module.
ARG BASE_IMAGE=python:3.13-slim
FROM ${BASE_IMAGE}

# Installing the SSH server makes host keys. Delete them, or all containers would share them.
RUN apt-get update \
 && DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        openssh-client openssh-server \
 && rm -rf /etc/ssh/ssh_host_* /var/lib/apt/lists/*

# If docker/wheels holds wheels, pip uses them alone, and needs no network.
COPY docker/wheels /opt/wsn/wheels
COPY pyproject.toml README.md LICENSE /opt/wsn/source/
COPY wsn_mpi /opt/wsn/source/wsn_mpi
RUN python3 -m venv /opt/venv \
 && if ls /opt/wsn/wheels/*.whl >/dev/null 2>&1; then \
        export PIP_NO_INDEX=1 PIP_FIND_LINKS=/opt/wsn/wheels; \
    fi \
 && /opt/venv/bin/pip install --no-cache-dir --disable-pip-version-check --prefer-binary \
        "/opt/wsn/source[mpich,fast,plot,data]"
ENV PATH=/opt/venv/bin:$PATH
# Use TCP between containers, and shared memory within one. Turn off cross-memory attach (CMA),
# which MPICH would try for large messages: Docker forbids reading another process's memory.
ENV UCX_TLS=tcp,sysv,posix,self MPIR_CVAR_CH4_CMA_ENABLE=0

COPY launch/env.sh launch/site.sh launch/hosts.sh /opt/wsn/launch/
COPY hostfiles/cluster.mpich docker/node.sh /opt/wsn/

# The user wsn gets the ID of the user on the host, who then owns the results. The password "*"
# matches nothing but, unlike the default, does not lock the account against SSH keys. If the
# results folder belongs to root, only the head runs as root: the workers' sshd cannot run as root
# without capabilities. So both wsn and root must be able to write to /keys.
ARG USER_ID=1000
RUN useradd --non-unique --uid "$((USER_ID ? USER_ID : 1000))" --no-log-init --create-home \
        --password '*' wsn \
 && chmod -R a+rX /opt/wsn \
 && install --directory --owner wsn /input /results \
 && install --directory --owner wsn --group root --mode 775 /keys
USER wsn
ENTRYPOINT ["bash", "/opt/wsn/node.sh"]
