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
        # aws-lc needs a C compiler, so each platform builds on its own kind of machine, and nothing is cross-compiled.
        # The macOS and Windows runners and the Debian image have one; Alpine gets build-base.
        include:
          - { platform: linux-x64-gnu, runner: ubuntu-24.04, image: bookworm }
          - { platform: linux-x64-musl, runner: ubuntu-24.04, image: alpine }
          - { platform: linux-arm64-gnu, runner: ubuntu-24.04-arm, image: bookworm }
          - { platform: linux-arm64-musl, runner: ubuntu-24.04-arm, image: alpine }
          - { platform: darwin-x64, runner: macos-15-intel }
          - { platform: darwin-arm64, runner: macos-15 }
          - { platform: win32-x64-msvc, runner: windows-2025 }
    steps:
      - uses: actions/checkout@v5
      - if: matrix.image
        env:
          IMAGE: node:24-${{ matrix.image }}
        run: |
          docker run --rm -v "$PWD:/build" -w /build "$IMAGE" sh -ec '
            if command -v apk; then apk add --no-cache build-base curl linux-headers; fi
            curl --proto =https --tlsv1.2 -sSf https://sh.rustup.rs | sh -s -- -y --profile minimal
            . "$HOME/.cargo/env"
            npm run build'
      - if: ${{ !matrix.image }}
        uses: actions/setup-node@v5
        with:
          node-version: 24
      - if: ${{ !matrix.image }}
        uses: dtolnay/rust-toolchain@stable
      - if: ${{ !matrix.image }}
        run: npm run build
      - uses: actions/upload-artifact@v4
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
          - { platform: linux-x64-gnu, runner: ubuntu-24.04 }
          - { platform: linux-x64-musl, runner: ubuntu-24.04, alpine: true }
          - { platform: linux-arm64-gnu, runner: ubuntu-24.04-arm }
          - { platform: linux-arm64-musl, runner: ubuntu-24.04-arm, alpine: true }
          - { platform: darwin-x64, runner: macos-15-intel }
          - { platform: darwin-arm64, runner: macos-15 }
          - { platform: win32-x64-msvc, runner: windows-2025 }
    env:
      NET_QUEUE_ENGINE: native
      # Not `npm test`, which would build an addon of its own.
      TEST: >-
        npm ci --ignore-scripts && npm exec --no -- tsc && node examples/federated-averaging.mjs &&
        npm exec --no -- ava "__test__/conformance/*native*.test.ts" __test__/lifecycle.test.ts __test__/tls.test.ts
        __test__/threads/ring.test.ts
    steps:
      - uses: actions/checkout@v5
      - uses: actions/download-artifact@v5
        with:
          name: ${{ matrix.host.platform }}
      - if: matrix.host.alpine
        env:
          IMAGE: node:${{ matrix.node }}-alpine
        run: docker run --rm -e CI -e NET_QUEUE_ENGINE -v "$PWD:/build" -w /build "$IMAGE" sh -c "apk add --no-cache openssl && $TEST"
      - if: ${{ !matrix.host.alpine }}
        uses: actions/setup-node@v5
        with:
          node-version: ${{ matrix.node }}
      - if: ${{ !matrix.host.alpine }}
        run: bash -c "$TEST"

  publish:
    if: startsWith(github.ref, 'refs/tags/v')
    needs: [check, test]
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 24
      - name: The tag names the package's version
        run: test "$GITHUB_REF_NAME" = "v$(node -p "require('./package.json').version")"
      - uses: actions/download-artifact@v5
        with:
          merge-multiple: true
      - run: npm ci --ignore-scripts && npm exec --no -- tsc && node scripts/pack.mjs --release tarballs
      # The main package goes last, so it never names a platform package that could not be published.
      - name: Publish
        env:
          NPM_TOKEN: ${{ secrets.NPM_TOKEN }}
        run: |
          registry=$(npm config get registry)
          npm config set "${registry#https:}:_authToken" "$NPM_TOKEN"
          version=${GITHUB_REF_NAME#v}
          tag=latest
          if [[ $version == *-* ]]; then tag=next; fi
          for directory in npm/*; do
            npm publish --tag "$tag" "./tarballs/net-queue-${directory#npm/}-$version.tgz"
          done
          npm publish --tag "$tag" "./tarballs/net-queue-$version.tgz"
