PROTO := ../../proto
# Where Debian's golang-*-dev packages put their sources. If this is empty, the libraries come as Go modules.
LIBRARIES ?= $(if $(wildcard /usr/share/gocode/src/google.golang.org/grpc),/usr/share/gocode)

build/prices: $(wildcard *.go) v1/service.pb.go
ifeq ($(LIBRARIES),)
	go mod tidy
	go build -o $@ .
else
	mkdir -p build/src/ctsolver
	cp -R v1 build/src/ctsolver
	GO111MODULE=off GOPATH="$(CURDIR)/build:$(LIBRARIES)" go build -o $@ $(wildcard *.go)
endif

v1/service.pb.go: $(wildcard $(PROTO)/ctsolver/v1/*.proto)
	protoc -I$(PROTO) --go_out=module=ctsolver:. --go-grpc_out=module=ctsolver:. $^
