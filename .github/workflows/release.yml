# Builds the addon for every platform and tests each one where it will run. A tag v<version> also publishes.
name: release

on:
  push:
    branches: [main]
    tags: ['v*']
  pull_request:

permissions:
  contents: read

defaults:
  run:
    shell: bash

jobs:
  check:
    runs-on: ubuntu-24.04
    container: node:20-trixie
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v5
        with:
          fetch-depth: 0 # The tests build the released version from the history.
      - uses: dtolnay/rust-toolchain@stable
        with:
          components: clippy, rustfmt
      - run: apt-get update -qq && apt-get install -y -qq python3-venv
      - run: git config --global --add safe.directory "$PWD" && bash .ci/run

  build:
    name: build ${{ matrix.platform }}
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        # Zig builds the Linux addons, so that they need glibc 2.28 whatever the runner has.
        include:
          - { platform: linux-x64-gnu, runner: ubuntu-24.04 }
          - { platform: linux-x64-musl, runner: ubuntu-24.04 }
          - { platform: linux-arm64-gnu, runner: ubuntu-24.04 }
          - { platform: linux-arm64-musl, runner: ubuntu-24.04 }
          - { platform: darwin-x64, runner: macos-15-intel }
          - { platform: darwin-arm64, runner: macos-15 }
          - { platform: win32-x64-msvc, runner: windows-2025 }
    env:
      PLATFORM: ${{ matrix.platform }}
      # The first macOS for arm64. The C compiler would otherwise take the runner's version.
      MACOSX_DEPLOYMENT_TARGET: '11.0'
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v6
        with:
          node-version: 24
      - uses: dtolnay/rust-toolchain@stable
      - if: runner.os == 'Linux'
        run: node scripts/platforms.mjs --build "$PLATFORM" && mv ".platforms/net-queue.$PLATFORM.node" .
      - if: runner.os != 'Linux'
        run: npm run build
      - name: The addon needs no more of a system than Node does
        run: node scripts/platforms/check.mjs "net-queue.$PLATFORM.node"
      - uses: actions/upload-artifact@v7
        with:
          name: ${{ matrix.platform }}
          path: net-queue.${{ matrix.platform }}.node
          if-no-files-found: error

  test:
    name: test ${{ matrix.host.platform }}, Node ${{ matrix.node }}
    needs: build
    runs-on: ${{ matrix.host.runner }}
    timeout-minutes: 20
    strategy:
      fail-fast: false
      matrix:
        node: [20, 22, 24]
        host:
          # Debian 11 has glibc 2.31, and is the oldest of Node's images.
          - { platform: linux-x64-gnu, runner: ubuntu-24.04, image: bullseye }
          - { platform: linux-x64-musl, runner: ubuntu-24.04, image: alpine }
          - { platform: linux-arm64-gnu, runner: ubuntu-24.04-arm, image: bullseye }
          - { platform: linux-arm64-musl, runner: ubuntu-24.04-arm, image: alpine }
          - { platform: darwin-x64, runner: macos-15-intel }
          - { platform: darwin-arm64, runner: macos-15 }
          - { platform: win32-x64-msvc, runner: windows-2025 }
    env:
      NET_QUEUE_ENGINE: native
      # Not `npm test`, which would build an addon of its own.
      TEST: >-
        npm ci --ignore-scripts && npm exec --no -- tsc && node examples/federated-averaging.mjs &&
        node scripts/portable.mjs
    steps:
      - uses: actions/checkout@v5
      - uses: actions/download-artifact@v8
        with:
          name: ${{ matrix.host.platform }}
      # Not a `container` job: GitHub's own actions do not run in Alpine on arm64.
      - if: matrix.host.image
        env:
          IMAGE: node:${{ matrix.node }}-${{ matrix.host.image }}
        run: docker run --rm -e CI -e NET_QUEUE_ENGINE -v "$PWD:/build" -w /build "$IMAGE" sh -c "$TEST"
      - if: ${{ !matrix.host.image }}
        uses: actions/setup-node@v6
        with:
          node-version: ${{ matrix.node }}
      - if: ${{ !matrix.host.image }}
        run: bash -c "$TEST"

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [check, test]
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: read
      id-token: write # For npm's trusted publishing.
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v6
        with:
          node-version: 24
      - name: The tag names the package's version
        run: test "$GITHUB_REF_NAME" = "v$(node -p "require('./package.json').version")"
      - uses: actions/download-artifact@v8
        with:
          merge-multiple: true
      # Trusted publishing wants each package to name the repository that it comes from.
      - run: npm pkg set repository.type=git "repository.url=git+$GITHUB_SERVER_URL/$GITHUB_REPOSITORY.git"
      - run: npm ci --ignore-scripts && npm exec --no -- tsc && node scripts/pack.mjs --release tarballs
      # The main package goes last, so it never names a platform package that could not be published.
      - name: Publish
        env:
          NPM_TOKEN: ${{ secrets.NPM_TOKEN }}
        run: |
          if [[ $NPM_TOKEN ]]; then
            registry=$(npm config get registry)
            npm config set "${registry#https:}:_authToken" "$NPM_TOKEN"
          fi
          version=${GITHUB_REF_NAME#v}
          tag=latest
          if [[ $version == *-* ]]; then tag=next; fi
          for directory in npm/*; do
            npm publish --tag "$tag" "./tarballs/net-queue-${directory#npm/}-$version.tgz"
          done
          npm publish --tag "$tag" "./tarballs/net-queue-$version.tgz"
