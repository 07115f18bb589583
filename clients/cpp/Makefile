PROTO := ../../proto
MESSAGES := $(patsubst $(PROTO)/%.proto,build/%.pb.cc,$(wildcard $(PROTO)/ctsolver/v1/*.proto))
GENERATED := $(MESSAGES) build/ctsolver/v1/service.grpc.pb.cc
PACKAGES := grpc++ protobuf
COMPILE := $(CXX) -std=c++17 $(CXXFLAGS) -isystem build $(shell pkg-config --cflags $(PACKAGES))

build/prices: build/prices.o $(GENERATED:.cc=.o)
	$(CXX) $^ $(shell pkg-config --libs $(PACKAGES)) -o $@

build/prices.o: prices.cc connection.h build/generated
	$(COMPILE) -Wall -Wextra -c $< -o $@

$(GENERATED:.cc=.o): %.o: build/generated
	$(COMPILE) -c $*.cc -o $@

build/generated: $(wildcard $(PROTO)/ctsolver/v1/*.proto)
	mkdir -p build
	protoc -I$(PROTO) --cpp_out=build --grpc_out=build --plugin=protoc-gen-grpc=$$(command -v grpc_cpp_plugin) $^
	touch $@
