#!/usr/bin/env bash
# Replays one simulated run here and on an emulated arm64, with the unit's pinned packages, and
# compares the records. It needs Debian, qemu-user and railmon on the PATH, and takes minutes.
set -euo pipefail
cd "$(dirname "$0")/.."
command -v qemu-aarch64 >/dev/null || { echo "Install qemu-user first." >&2 && exit 2; }
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

# Debian's Python for arm64, unpacked beside this machine's packages and not among them.
mkdir -p "$work"/{lists/partial,archives/partial,root}
touch "$work/status"
apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures::=arm64 -o Debug::NoLocking=1
  -o "APT::Sandbox::User=$(id -un)" -o "Dir::State::Lists=$work/lists"
  -o "Dir::State::status=$work/status" -o "Dir::Cache=$work" -o "Dir::Cache::Archives=$work/archives")
"${apt[@]}" update
"${apt[@]}" install --download-only --no-install-recommends -y python3 libstdc++6
for package in "$work"/archives/*.deb; do dpkg-deb -x "$package" "$work/root"; done
[ -e "$work/root/lib" ] || ln -s usr/lib "$work/root/lib"
arm_python=(qemu-aarch64 -L "$work/root" "$work/root/usr/bin/python3")

version=$("${arm_python[@]}" -c 'import sys; print(*sys.version_info[:2], sep=".")')
python3 -m pip install --quiet --disable-pip-version-check --root-user-action ignore --no-compile \
  --target "$work/site" --python-version "$version" --only-binary :all: --no-deps \
  --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 -r deploy/requirements.txt

railmon simulate --out "$work/run.csv" --duration 40 --dip 600 >/dev/null
railmon replay "$work/run.csv" --out "$work/here.jsonl" >/dev/null
PYTHONPATH="$work/site" NUMBA_CACHE_DIR="$work/numba" \
  "${arm_python[@]}" -m railmon replay "$work/run.csv" --out "$work/arm64.jsonl"

python3 - "$work/here.jsonl" "$work/arm64.jsonl" <<'END'
import json, math, sys

here, arm64 = ([json.loads(line) for line in open(path)] for path in sys.argv[1:])
assert len(here) == len(arm64) > 0, (len(here), len(arm64))
for ours, theirs in zip(here, arm64):
    assert ours.keys() == theirs.keys(), (ours, theirs)
    for name, value in ours.items():
        # The last digit given may round either way.
        digit = 0.11 if name.endswith("_db") else 1.1e-4
        near = isinstance(value, float) and math.isclose(value, theirs[name], abs_tol=digit)
        assert near or value == theirs[name], (name, ours, theirs)
print(f"All {len(here)} records agree.")
END
