# `cmake --build` reduces the models, and `ctest` verifies them. The target `fmus` needs OpenModelica.
cmake_minimum_required(VERSION 3.20)
project(DelayModels LANGUAGES NONE)
set(NAMES DeadTimeInverse HybridPendulum Population CACHE STRING "The models")

include(ModelicaDDAE.cmake)
enable_testing()

foreach(name ${NAMES})
  set(model "${CMAKE_CURRENT_SOURCE_DIR}/../../example_models/${name}.mo")
  modelica_ddae(reduce "${model}" ${name}.mo --strict)
  modelica_ddae(fmu "${model}" ${name}.fmu --strict)
  list(APPEND reduced ${name}.mo)
  list(APPEND fmus ${name}.fmu)
  add_test(NAME ${name} COMMAND "${MODELICA_DDAE}" verify "${model}" WORKING_DIRECTORY "${CMAKE_CURRENT_SOURCE_DIR}")
endforeach()

add_custom_target(models ALL DEPENDS ${reduced})
add_custom_target(fmus DEPENDS ${fmus})
