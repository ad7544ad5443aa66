# The base is Debian or one of its kin, with Python 3.11 or later as python3, and its venv module.
ARG CODEDCAST_BASE_IMAGE=python:3.11-slim

FROM ${CODEDCAST_BASE_IMAGE} AS build

# The official image has Python's headers. Debian's own Python has them in a package.
RUN packages="gcc libc6-dev" \
    && { test -e "$(python3 -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" \
        || packages="$packages libpython3-dev"; } \
    && apt-get update -qq \
    && DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends $packages \
        >/dev/null \
    && rm -rf /var/lib/apt/lists/* /var/cache/apt/* \
    && python3 -m venv /opt/tools

# The dependencies come before the source, so that a change of ours does not install them again.
# matplotlib would double the image, and only plots use it.
COPY pyproject.toml requirements.txt requirements-dev.txt /source/
RUN cd /source \
    && export PIP_NO_CACHE_DIR=1 PIP_DISABLE_PIP_VERSION_CHECK=1 \
    && /opt/tools/bin/pip install --quiet --no-compile --upgrade \
        --constraint requirements-dev.txt pip setuptools \
    && python3 -c 'import tomllib; \
print(*tomllib.load(open("pyproject.toml", "rb"))["project"]["dependencies"], sep="\n")' \
        | grep -v ^matplotlib > /tmp/needs.txt \
    && python3 -m venv --without-pip /opt/codedcast \
    && /opt/tools/bin/pip --python /opt/codedcast/bin/python install --quiet --no-compile \
        --constraint requirements.txt --requirement /tmp/needs.txt \
    && find /opt/codedcast -type d -name tests -prune -exec rm -rf {} + \
    && python3 -m compileall -q -j 0 --invalidation-mode unchecked-hash /opt/codedcast/lib

COPY . /source/
RUN /opt/tools/bin/pip wheel --quiet --no-index --no-deps --no-build-isolation \
        --wheel-dir /tmp/wheel /source \
    && /opt/tools/bin/pip --python /opt/codedcast/bin/python install --quiet --no-index --no-deps \
        --no-warn-script-location --root /program /tmp/wheel/*.whl

FROM ${CODEDCAST_BASE_IMAGE}

ENV PATH=/opt/codedcast/bin:$PATH PYTHONUNBUFFERED=1
COPY --from=build /opt/codedcast /opt/codedcast
COPY --from=build /program /

# A new volume takes its folder's mode, and the server may be run as the owner of its library.
# The imports fail the build if the C kernel is missing. They also compile the parts of the
# standard library that we use: the official image has no bytecode, and a container is read-only.
RUN useradd --uid 10001 --user-group --no-log-init --home-dir /data codedcast \
    && install -d -m 0777 /data /run/codedcast \
    && python -c 'import codedcast.coding.kernel._native, codedcast_client.main, \
codedcast_server.main, codedcast_cli.containers.inside.demo, codedcast_cli.containers.inside.health'

USER codedcast
ENTRYPOINT ["codedcast"]
